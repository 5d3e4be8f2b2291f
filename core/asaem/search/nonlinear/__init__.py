"""The search for nonlinear terms. Other code sees a made term as a feature, and as a candidate with a penalty."""
