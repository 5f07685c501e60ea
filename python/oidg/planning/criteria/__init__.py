"""The objectives and constraints as the searches see them: smooth functions with gradients.

`base` defines a criterion, and `batch` the plans on which criteria are computed. Each other module
holds the criterion of one quantity, except `user_function`, which serves `of_function`.
"""
