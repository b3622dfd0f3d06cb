"""Progress reports for training frameworks. Each module needs its framework, and only that."""
