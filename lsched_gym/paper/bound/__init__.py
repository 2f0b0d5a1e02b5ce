"""An upper bound on any policy's throughput in the paper's model, by Lagrangian duality."""
