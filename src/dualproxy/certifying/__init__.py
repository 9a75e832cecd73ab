"""The work behind the commands: each piece of a study is bounded, judged and written."""
