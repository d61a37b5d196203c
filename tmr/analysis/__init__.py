"""What is concluded from datasets: crossings and the self-check. Nothing here simulates."""
