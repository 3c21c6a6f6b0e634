"""Time and memory of each model on simulated stocks of the usual size, and of ten times the years or the cells."""

from harness import python_process

from otolith.models import MODELS

JOB = """
import time, otolith
from otolith.examples.generator import simulated_stock
from otolith.models import model_class
stock, model = simulated_stock({years}, {ages}).data, model_class("{name}")()
start = time.process_time()
status = model.fit(stock).status
print(f"{{time.process_time() - start:7.2f}} CPU s  {{status[:40]}}")
"""

for years, ages in ((40, 8), (400, 8), (160, 20)):
    for name in MODELS:
        _, memory, output = python_process("-c", JOB.format(years=years, ages=ages, name=name))
        print(f"{years:4} years, {ages:2} ages  {name:<20} {memory:6.0f} MB {output.rstrip()}", flush=True)
