"""Fetches what a packet's messages will touch while earlier ones are being applied.

A message follows a chain of three links, and each is a cache miss. The decoder fetches the first: the slots that lead
to its order and its level. `start` fetches the second for the whole packet, and `follow` the third for one message.
Nothing here changes a book, and the order and level that it leaves in a message are guesses, which the books check.
Every message is treated alike, since a branch on its type would be mispredicted; what does not apply leads to index 0.
"""

import cython
from cython.cimports.gtpd.engine.books import Books
from cython.cimports.gtpd.engine.hash_index import guess
from cython.cimports.gtpd.engine.lookahead import DISTANCE
from cython.cimports.gtpd.engine.notes import Notes
from cython.cimports.gtpd.engine.parts import SELL, Message, Node, prefetch, rare
from cython.cimports.gtpd.shm.records import ORDER_BOOK, ORDER_SELL, Book, Level, Order, u32


class Lookahead:
    def __init__(self, books: Books, notes: Notes | None = None) -> None:
        self.books = books
        self.notes = notes

    def start(self, messages: Message, end: Message) -> cython.void:
        orders: Order = self.books.orders
        levels: Level = self.books.levels
        message: Message = messages
        while message < end:
            order: u32 = guess(self.books.order_index, message.order_hash)
            level: u32 = message.level_memory[0] * message.plan.places_order
            prefetch(orders + order)
            prefetch(levels + level)
            message.order, message.level = order, level
            message += 1
        message = messages
        while message < end and message < messages + DISTANCE:
            self.follow(message)
            message += 1

    def follow(self, message: Message) -> cython.void:
        order: Order = self.books.orders + message.order
        level: Level = self.books.levels + message.level
        prefetch(self.books.levels + order.level)
        prefetch(self.books.books + (order.tag & ORDER_BOOK))
        prefetch(self.books.orders + order.next)
        prefetch(self.books.orders + order.previous)
        prefetch(self.books.orders + level.last)
        # A level that is emptied, or is not remembered, must be looked up in the level index.
        if rare((message.order != 0) & (order.next | order.previous == 0)):
            self._fetch_index(self.books.books + (order.tag & ORDER_BOOK), order.tag & ORDER_SELL != 0)
        elif rare(message.plan.places_order & ((level.price != message.event.price) | (level.last == 0))):
            self._fetch_index(self.books.find_book(message, False), message.event.side == SELL)
        elif rare(not message.plan.changes_book) and self.notes is not None:
            self.notes.fetch(message)

    def _fetch_index(self, book: Book, sell: cython.bint) -> cython.void:
        node: Node = self.books.level_index.nodes + (book.root[sell] if book else 0)
        line: u32
        for line in range(6):
            prefetch(cython.cast(cython.p_char, node) + 64 * line)
        prefetch(node.children)
        prefetch(node.children + 16)
        prefetch(node.children + 32)
