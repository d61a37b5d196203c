"""What is concluded from datasets: intervals, crossings and the self-check.

Nothing here simulates or draws.
"""
