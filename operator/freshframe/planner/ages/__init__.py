"""The age models: what AoPI a stream gets from an option, a policy and its shares."""
