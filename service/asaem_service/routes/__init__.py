"""The routes. Each is thin: the library computes, and the store keeps."""
