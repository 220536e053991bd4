"""The explorer: a page in the browser on which a run goes on while its model is changed.

    page/       what the browser runs. It draws what it is sent, and sends what the user does
    serving/    the server. It keeps a session for each tab, and passes messages on; it computes nothing
    workers/    the processes of a session: one for the run, and two for the theory
    editing/    the model as the page shows it: text, sliders and equations

`launch.explore` starts it. docs/design.md lists the messages.
"""
