"""The quality report: one offline HTML page.

`pools` holds the traces before and after the run, and `views`, `midpoints` and `amplitudes` choose
those to show. `maps`, `panels` and `curves` draw them, and `page` fills the template.
"""
