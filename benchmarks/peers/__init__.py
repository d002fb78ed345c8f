"""The other contestants. Each takes: kafka, input topic, output topic, warm-up count, last count.

It prints its records a second between the two counts, and writes each five-minute average to the output topic
under the key `symbol@start`, the start being in Unix seconds.
"""
