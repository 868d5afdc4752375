"""From the alerts topic to a person: `fieldwatch notify`.

    Feed ─events─▶ Board ─deliveries─▶ Outbox ─▶ Receiver (Alertmanager or a webhook)

Kafka holds all of the state. Beside its offset a notifier commits how far it has delivered, and
after a restart it reads again from the oldest notice that is still open.
"""
