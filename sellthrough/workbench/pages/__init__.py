"""The pages, a module to a subject. The app serves the `pages` of every module here."""
