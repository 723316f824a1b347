"""Open results folders of the formats 1 to 3, and convert them to the current format.

This package has all that knows those formats, and only the function that opens a folder for a run imports it.
Merely reading rows needs none of it, as a column that a file lacks is null.

    earlier_folder    presents such a folder as one of the current format, and converts it at the first write
    trial_ids         gives its trials the keys and ids that the same job has in the current format
    rebuilt_cells     rebuilds the job's grid, which formats 1 and 2 did not store
    archives          reads the zip files in which it kept the user's code
    pickles           loads the pickled objects in those
"""
