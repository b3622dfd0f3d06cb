"""From measurements at several widths to the `speedup` block of a MalleableJob."""
