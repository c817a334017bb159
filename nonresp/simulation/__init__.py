"""The comparison of estimators in chapter 6 of Starcevich (2010), with the tilt added."""
