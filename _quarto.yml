project:
  type: book
  output-dir: _book
  post-render: tools/clear_outputs.py

book:
  title: Surveys with nonresponse
  subtitle: Methods, case studies and the nonresp manual
  chapters:
    - index.qmd
    - part: Methods
      chapters:
        - docs/designs.md
        - docs/diagnostics.md
        - docs/weighting.md
        - docs/variance.md
        - docs/informative.md
        - docs/imputation.md
    - part: Case studies
      chapters:
        - notebooks/coho.ipynb
        - notebooks/elk.ipynb
        - notebooks/elk-followup.ipynb
        - notebooks/electricity.ipynb
        - notebooks/simulation.ipynb
    - part: Reference
      chapters:
        - docs/analysis-file.md
        - docs/commands.md
        - docs/python.md
        - docs/benchmarks.md
        - docs/architecture.md
    - references.qmd

bibliography: references.bib
nocite: "@*"

execute:
  enabled: true
  echo: false
  daemon: false

format:
  html:
    # MathJax and most themes load from the network.
    html-math-method: mathml
    css: nonresp/reporting/assets/shared.css
