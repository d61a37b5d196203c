"""Search for the rule table that does a task best. docs/search.md explains the method.

`winners` is the way in. `engine` follows the `stages` of jobs, and `state` gathers their results.
The package is not named `search`, because that is the public function.

Where the terms are defined:

- `table_space`: a table's *hex*, its *ends*, its *genes*, its *symmetry* and its *images*.
- `training_sets`: the *lead* of a start, and the *loss* of a table.
- `parent_archive`: a *find*, and a *family* of tables.
- `ranking`: a table's *score*, the *leaders* and the *hopefuls*.

The *real* lattice and setting are those that the user asked for, as opposed to the small lattices
that tables are trained on. A *budget* and an *allowance* are numbers of runs.
"""
