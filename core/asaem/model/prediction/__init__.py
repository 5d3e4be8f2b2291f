"""What a model says about rows: in hindsight, one step ahead, and many steps ahead."""
