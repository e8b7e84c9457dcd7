"""Finds a side's level by price, and a new level's place.

A side is one sorted array of up to 63 prices, which is all that most books need. A deeper one grows into a B+ tree of
such arrays, so no insertion moves more than 63 entries. The key is the price, negated for bids: the best comes first
on both sides. An inner node's key is the highest that its child may hold. Nodes are freed when empty, not merged.

In front of the trees stands a memory of where each price was last found. It is never kept up to date, so what it
says must be checked.
"""

import cython
from cython.cimports.gtpd.engine.parts import NODE_KEYS, Link, Node, address, node_t
from cython.cimports.gtpd.shm.records import i64, u32, u64
from cython.cimports.libc.stdint import INT64_MAX
from cython.cimports.libc.string import memcpy, memmove, memset

from gtpd.shm.pages import private_memory

MAX_HEIGHT = cython.declare(cython.int, 15)
MEMORIES_A_LEVEL = cython.declare(u64, 8)
KEPT_AT_SPLIT = cython.declare(u32, 32)


def rank(node: Node, key: i64) -> u32:
    """How many keys are below `key`. Unused keys are INT64_MAX, so this takes six steps and no branch."""
    place: cython.size_t = (node.keys[31] < key) * 32
    place += (node.keys[place + 15] < key) * 16
    place += (node.keys[place + 7] < key) * 8
    place += (node.keys[place + 3] < key) * 4
    place += (node.keys[place + 1] < key) * 2
    return place + (node.keys[place] < key)


def put(node: Node, place: u32, key: i64, child: u32) -> cython.void:
    memmove(node.keys + place + 1, node.keys + place, (node.count - place) * 8)
    memmove(node.children + place + 1, node.children + place, (node.count - place) * 4)
    node.keys[place] = key
    node.children[place] = child
    node.count += 1


def take(node: Node, place: u32) -> cython.void:
    node.count -= 1
    memmove(node.keys + place, node.keys + place + 1, (node.count - place) * 8)
    memmove(node.children + place, node.children + place + 1, (node.count - place) * 4)
    node.keys[node.count] = INT64_MAX


class LevelIndex:
    """`find` remembers where it looked; `better`, `worse`, `insert` and `remove` act on that place."""

    def __init__(self, max_books: int, max_levels: int) -> None:
        self.capacity = min(2 * max_books, max_levels) + max_levels // 8 + 64
        self.memory = private_memory((int(self.capacity) + 1) * cython.sizeof(node_t), huge=max_levels > 65_536)
        self.nodes = cython.cast(Node, address(self.memory))
        self.most_memories = 1 << int(4 * max_levels - 1).bit_length()
        self.memory_of_levels = private_memory(4 * self.most_memories, huge=max_levels > 65_536)
        self.memories = cython.cast(Link, address(self.memory_of_levels))
        self.reset()

    def reset(self) -> cython.void:
        memset(self.memories, 0, (self.memory_mask + 1) * 4)
        self.used = 0
        self.free = 0
        self.spare = self.capacity

    def make_room(self, levels: u64) -> cython.void:
        """The memory grows with the number of levels, to stay in the cache. What that forgets is found again."""
        if levels * MEMORIES_A_LEVEL > self.memory_mask + 1 and self.memory_mask + 1 < self.most_memories:
            self.memory_mask = 2 * self.memory_mask + 1

    def find(self, root: u32, key: i64) -> u32:
        """The level with this key, or 0."""
        self.height = 0
        while root:
            node: Node = self.nodes + root
            place: u32 = rank(node, key)
            self.path[self.height] = root
            self.places[self.height] = place
            self.height += 1
            root = node.children[place]
            if node.leaf:
                return root if place < node.count and node.keys[place] == key else 0
        return 0

    def better(self) -> u32:
        """The level just ahead of the key last looked for, or 0."""
        step: cython.int = self.height - 1
        while step >= 0 and self.places[step] == 0:
            step -= 1
        if step < 0:
            return 0
        child: u32 = self.nodes[self.path[step]].children[self.places[step] - 1]
        while step < self.height - 1:
            child = self.nodes[child].children[self.nodes[child].count - 1]
            step += 1
        return child

    def worse(self) -> u32:
        """The level just behind a key that was not found, or 0. The one ahead knows too, but is seldom cached."""
        if not self.height:
            return 0
        step: cython.int = self.height - 1
        place: u32 = self.places[step]
        while place >= self.nodes[self.path[step]].count:
            if step == 0:
                return 0
            step -= 1
            place = self.places[step] + 1
        child: u32 = self.nodes[self.path[step]].children[place]
        while step < self.height - 1:
            child = self.nodes[child].children[0]
            step += 1
        return child

    def insert(self, root: Link, key: i64, level: u32) -> cython.bint:
        """False, with nothing changed, if there is no room."""
        if self.spare <= cython.cast(u32, self.height) or self.height >= MAX_HEIGHT:
            return False
        if not root[0]:
            root[0] = self._new_node(True)
            put(self.nodes + root[0], 0, key, level)
            return True
        child: u32 = level
        step: cython.int = self.height - 1
        while True:
            node: Node = self.nodes + self.path[step]
            put(node, self.places[step], key, child)
            if node.count < NODE_KEYS:
                return True
            # The parent's entry passes to the upper half, and the lower half gets a new entry ahead of it.
            key = node.keys[KEPT_AT_SPLIT - 1]
            child = self.path[step]
            upper: u32 = self._split(node)
            if step == 0:
                root[0] = self._new_node(False)
                put(self.nodes + root[0], 0, INT64_MAX, upper)
                put(self.nodes + root[0], 0, key, child)
                return True
            step -= 1
            self.nodes[self.path[step]].children[self.places[step]] = upper

    def remove(self, root: Link) -> cython.void:
        step: cython.int = self.height - 1
        node: Node = self.nodes + self.path[step]
        take(node, self.places[step])
        while node.count == 0:
            self._free_node(self.path[step])
            if step == 0:
                root[0] = 0
                return
            step -= 1
            node = self.nodes + self.path[step]
            take(node, self.places[step])
        if not node.leaf:
            node.keys[node.count - 1] = INT64_MAX
            while not self.nodes[root[0]].leaf and self.nodes[root[0]].count == 1:
                only: u32 = self.nodes[root[0]].children[0]
                self._free_node(root[0])
                root[0] = only

    def release(self, root: u32) -> cython.void:
        """Frees a whole side."""
        if not root:
            return
        place: u32
        if not self.nodes[root].leaf:
            for place in range(self.nodes[root].count):
                self.release(self.nodes[root].children[place])
        self._free_node(root)

    def _new_node(self, leaf: cython.bint) -> u32:
        index: u32 = self.free
        if index:
            self.free = self.nodes[index].children[0]
        else:
            self.used += 1
            index = self.used
        self.spare -= 1
        node: Node = self.nodes + index
        node.count = 0
        node.leaf = leaf
        place: u32
        for place in range(NODE_KEYS):
            node.keys[place] = INT64_MAX
        return index

    def _free_node(self, index: u32) -> cython.void:
        self.nodes[index].children[0] = self.free
        self.free = index
        self.spare += 1

    def _split(self, node: Node) -> u32:
        """Moves the upper half of a full node to a new one."""
        index: u32 = self._new_node(node.leaf)
        upper: Node = self.nodes + index
        upper.count = NODE_KEYS - KEPT_AT_SPLIT
        memcpy(upper.keys, node.keys + KEPT_AT_SPLIT, upper.count * 8)
        memcpy(upper.children, node.children + KEPT_AT_SPLIT, upper.count * 4)
        node.count = KEPT_AT_SPLIT
        place: u32
        for place in range(KEPT_AT_SPLIT - (not node.leaf), NODE_KEYS):
            node.keys[place] = INT64_MAX
        return index
