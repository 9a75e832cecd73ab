"""The work of `certify` and `dispatch`: dispatches are found, judged and given a gap."""
