"""The channel estimators of the papers, one a file. Their shared parts are a folder up."""
