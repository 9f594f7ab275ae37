"""The mixture of attentive and careless persons: its likelihood, optimum and choice of classes."""
