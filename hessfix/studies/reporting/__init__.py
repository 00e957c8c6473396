"""The words and the figures in which a study is reported."""
