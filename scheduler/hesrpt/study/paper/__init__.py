"""The experiments of Berg, Vesilo and Harchol-Balter's heSRPT paper, in its own fluid model."""
