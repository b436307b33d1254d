"""What operators have asked for: standing orders, and water for a stated time. No I/O and no clock."""

from supervisor.orders.standing import Orders

__all__ = ["Orders"]
