"""From the cluster's objects to the controller's world."""
