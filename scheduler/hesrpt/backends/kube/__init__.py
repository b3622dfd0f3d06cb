"""The Kubernetes backend. Nothing outside it knows the API's paths or shapes."""
