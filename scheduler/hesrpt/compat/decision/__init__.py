"""Parts of the decision as 0.1.0 released them. The operator uses none, and they do not change."""
