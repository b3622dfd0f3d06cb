"""The policies that heSRPT is compared with. None but `rigid` goes past the peak of a curve."""
