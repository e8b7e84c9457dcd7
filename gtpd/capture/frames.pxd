from gtpd.shm.records cimport Bytes, u16, u32, u64

ctypedef struct udp_datagram:
    Bytes payload
    u32 length
    u32 source       # IPv4 addresses, as numbers
    u32 destination
    u16 port         # the destination's
    u64 time_ns

ctypedef udp_datagram* Udp

# What a frame turned out to be. frames.SKIP_REASONS has a phrase for each but FOUND.
cdef enum:
    FOUND
    OTHER_LINK
    NOT_IPV4
    NOT_UDP
    FRAGMENT
    SNAPPED
    DAMAGED
    OUTCOMES

cdef int find_udp(u32 link_type, Bytes frame, u32 length, Udp found) noexcept nogil
cdef int _behind_ether_type(u32 ether_type, Bytes data, u32 length, Udp found) noexcept nogil
cdef int _in_ip(Bytes packet, u32 length, Udp found) noexcept nogil

cdef inline u32 big16(Bytes at) noexcept nogil:
    return <u32>at[0] << 8 | at[1]

cdef inline u32 big32(Bytes at) noexcept nogil:
    return <u32>at[0] << 24 | <u32>at[1] << 16 | <u32>at[2] << 8 | at[3]

cdef inline u32 little16(Bytes at) noexcept nogil:
    return <u32>at[1] << 8 | at[0]

cdef inline u32 little32(Bytes at) noexcept nogil:
    return <u32>at[3] << 24 | <u32>at[2] << 16 | <u32>at[1] << 8 | at[0]

# Link types, from the tcpdump registry, and Ethernet types.
cdef enum:
    LINK_NULL = 0
    LINK_ETHERNET = 1
    LINK_RAW_BSD = 12
    LINK_RAW_OPENBSD = 14
    LINK_RAW = 101
    LINK_LOOP = 108
    LINK_SLL = 113
    LINK_IPV4 = 228
    LINK_SLL2 = 276
    ETHER_IPV4 = 0x0800
    ETHER_VLAN = 0x8100
    ETHER_QINQ = 0x88A8
    ETHER_QINQ_OLD = 0x9100
