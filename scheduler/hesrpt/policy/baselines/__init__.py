"""The policies that heSRPT is compared with. Only the rigid ones go past a curve's peak."""
