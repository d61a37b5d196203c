"""Search for the rule table that classifies best. docs/search.md explains the method.

`winners` is the way in. `engine` follows the `stages` of jobs, and `state` gathers their results.
The package is not named `search`, because that is the public function.
"""
