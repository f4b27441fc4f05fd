"""What our solver is compared with: the paper's own, two rivals, and one fixed setting."""
