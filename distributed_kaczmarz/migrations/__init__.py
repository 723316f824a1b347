"""All that knows the results formats 1 to 3. Only `job.stored.open_folder` imports it.

`folder` shows an earlier folder as one of today's, and converts it at the first write. For that, `rows`
renames its trials, `cells` rebuilds its grid, and `archives` unpacks its zip files of code. `pickles` loads
the objects in those. Reading rows alone needs none of this, as a column that a file lacks is null.
"""
