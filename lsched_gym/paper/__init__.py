"""The paper's model: one band, RT packets that are sent whole, and a power budget."""
