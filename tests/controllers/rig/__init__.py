"""Other projects' real controllers, on the control plane of the end-to-end tests."""
