"""Files as people, Windows and spreadsheets save them. Every reader decodes and trims here.

What can be read in only one way is read. What can be read in two is refused, with the line.
"""
