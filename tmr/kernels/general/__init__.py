"""The general kernel, which runs any stages. It takes the points that no fast kernel knows."""
