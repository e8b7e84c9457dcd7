"""Fetches what a packet's messages will touch before any is applied.

A message follows a chain of links, and each is a cache miss. Taking one link at a time for the whole packet makes the
misses overlap. Nothing here changes a book. Lists are built by adding a comparison to their length, because a branch
on the message type is mispredicted half the time.
"""

import cython
from cython.cimports.gtpd.engine.books import Books
from cython.cimports.gtpd.engine.hash_index import home
from cython.cimports.gtpd.engine.parts import NODE_KEYS, SELL, Message, Node, Words, key_of, prefetch, rank, touch
from cython.cimports.gtpd.shm.records import Order, i64, u32


def fetch_node(node: Node) -> cython.void:
    prefetch(node)
    prefetch(node.keys + 15)
    prefetch(node.keys + 31)
    prefetch(node.children)


class Lookahead:
    """Leaves in each message that places an order its book and its level, where they exist already."""

    def __init__(self, books: Books) -> None:
        self.books = books

    def run(self, messages: Message, count: u32) -> cython.void:
        placing: u32 = 0
        changing: u32 = 0
        message: Message
        i: u32
        self.books.freed_levels = 0
        for i in range(count):
            message = messages + i
            self.placing[placing] = self.changing[changing] = message
            placing += message.plan.places_order
            changing += message.plan.changes_order
        for i in range(placing):
            message = self.descending[i] = self.placing[i]
            message.book = self.books.find_book(message, False)
            message.level = message.book.root[message.event.side == SELL] if message.book else 0
            fetch_node(self.books.level_index.nodes + message.level)
        for i in range(changing):
            hash: u32 = self.changing[i].order_hash
            slot: Words = self.books.order_index.slots + home(self.books.order_index, hash)
            self.orders[i] = self.books.orders + cython.cast(u32, slot[slot[0] >> 32 != hash])
            prefetch(self.orders[i])
        descending: u32 = placing
        while descending:
            descending = self._descend(descending)
        for i in range(changing):
            order: Order = self.orders[i]
            touch(self.books.levels + order.level)
            touch(self.books.orders + order.next)
            touch(self.books.orders + order.previous)
        for i in range(placing):
            prefetch(self.books.orders + self.books.levels[self.placing[i].level].last)

    def _descend(self, count: u32) -> u32:
        """One step down each level index. Returns how many have further to go."""
        unfinished: u32 = 0
        i: u32
        for i in range(count):
            message: Message = self.descending[i]
            node: Node = self.books.level_index.nodes + message.level
            key: i64 = key_of(message.event.side == SELL, message.event.price)
            place: u32 = rank(node, key)
            inner: u32 = (node.count != 0) & (not node.leaf)
            found: u32 = (place < node.count) & (node.keys[min(place, NODE_KEYS - 1)] == key)
            # A new level will be linked behind its better neighbour.
            child: u32 = node.children[place - ((inner | found | (place == 0)) ^ 1)]
            message.level = child * (inner | found)
            prefetch(self.books.levels + child * (inner ^ 1))
            fetch_node(self.books.level_index.nodes + child * inner)
            self.descending[unfinished] = message
            unfinished += inner
        return unfinished
