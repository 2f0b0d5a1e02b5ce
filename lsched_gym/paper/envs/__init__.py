"""The paper's model behind the seam, and its Gymnasium environments."""
