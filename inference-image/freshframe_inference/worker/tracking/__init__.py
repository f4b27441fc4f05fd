"""From looks at regions and the agent's motions, to objects that keep their ids. Pure."""
