"""What surrounds the iterations of every method: the limits, the callback, the history and the result.

supervisor          runs a method, and ends its solve. Start here
clock               the time that a method has used, and has left
history, trace      `Result.history` and `Result.trace`
verbose             the lines of `verbose=True`
python_loop, best   the loop for `Auto` and `fit`, and the best point that they have seen
counted             the system as an outside solver gets it
endings             why a solve ended, as data
evidence, advice    measurements of a solve that has ended, and what they suggest
messages            the text of `Result.message`
"""
