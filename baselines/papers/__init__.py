"""The papers' published results, recomputed: a folder for each paper, and the ledger of all."""

from baselines.papers.ledger import register

register("adjust", "baselines.papers.adjust.studies:STUDIES")
register("upgrade", "baselines.papers.upgrade.studies:STUDIES")
register("pricing", "baselines.papers.pricing.studies:STUDIES")
register("two_resource", "baselines.papers.two_resource.studies:STUDIES")
register("flex", "baselines.papers.flex.studies:STUDIES")
register("swap", "baselines.papers.swap.studies:STUDIES")
register("inventory", "baselines.papers.inventory.studies:STUDIES")
register("serial", "baselines.papers.serial.studies:STUDIES")
