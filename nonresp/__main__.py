from nonresp.cli import app

app(prog_name="nonresp")
