"""The values of the dense layout: "Values" in docs/reference/format-dense.md."""

from .conventions import as_bytes, halves, lists, words_for

HEADER = 6


class Stream:
    """Bits from the lowest of the first byte up."""

    def __init__(self, words, length):
        assert len(words) == words_for(length)
        self.bits, self.at = "".join(f"{word:064b}"[::-1] for word in words)[:length], 0

    def field(self, width):
        self.at += width
        assert self.at <= len(self.bits)
        return int(self.bits[self.at - width : self.at][::-1] or "0", 2)

    def zeros(self):
        start, self.at = self.at, self.bits.index("1", self.at) + 1
        return self.at - start - 1

    def golomb(self, order):
        width = self.zeros() + order
        return self.field(width) + 2**width - 2**order

    def rice(self, order):
        return (self.zeros() << order) + self.field(order)


def named_members(naming, words, span):
    if naming == 0:
        assert not words
        return list(range(span))
    if naming == 2:
        [members] = lists(words)
        return members
    assert (naming, len(words)) == (1, (span + 31) // 32)
    members = []
    for i, (marks, earlier) in enumerate(map(halves, words)):
        assert earlier == len(members)
        members += [32 * i + bit for bit in range(32) if marks >> bit & 1]
    return members


class Section:
    """`segments` has the rows of each member, by its number, as far as the last row that differs."""

    def __init__(self, words, n_samples, payload, features):
        self.n_samples, self.payload, self.features = n_samples, payload, features
        first, span = halves(words[0])
        naming, stride_bits, self.least, width = as_bytes(words[1:2])[:4]
        self.o_last, self.o_size, self.o_first, self.o_new, self.o_step = as_bytes(words[2:3])[:5]
        n_members, self.n_values = halves(words[3])
        offsets_at, stream_at = halves(words[4])

        members = named_members(naming, words[HEADER:offsets_at], span)
        assert members == sorted(set(members))
        assert (len(members), members[0], members[-1]) == (n_members, 0, span - 1)
        [offsets] = lists(words[offsets_at:stream_at])
        assert (len(offsets), words[offsets_at] % 256) == ((n_members - 1 >> stride_bits) + 1, width)
        features.add(f"naming {naming}")
        if len(set(offsets)) < len(offsets):
            features.add("shared segments")
        if stride_bits and len(offsets) > 1:
            features.add("strided segments")

        self.stream, self.segments, end = Stream(words[stream_at:], words[5]), {}, 0
        for r, member in enumerate(members):
            if r % 2**stride_bits == 0:
                self.stream.at = offsets[r >> stride_bits]
            self.segments[first + member] = self._segment()
            end = max(end, self.stream.at)
        assert end == words[5]

    def row(self, member, index):
        """The values of the k-mer at `index` of a super-k-mer."""
        rows = self.segments.get(member, [(0,) * self.n_samples])
        return rows[min(index, len(rows) - 1)]

    def _segment(self):
        last = self.stream.golomb(self.o_last)
        differs = [i == last or self.stream.field(1) for i in range(1, last + 1)]
        rows = [self._changed((0,) * self.n_samples, self.least, self.o_size, self.o_first)]
        for different in differs:
            rows.append(self._changed(rows[-1], 1, 0, self.o_new) if different else rows[-1])
        assert any(map(any, rows))
        return rows

    def _changed(self, old, least, o_number, o_from_zero):
        n_changes = least if self.n_samples == least else least + self.stream.golomb(o_number)
        assert n_changes <= self.n_samples
        if 2 * n_changes > self.n_samples:
            same = set(self._columns(self.n_samples - n_changes))
            columns = [column for column in range(self.n_samples) if column not in same]
            if same:
                self.features.add(f"{self.payload} by complement")
        else:
            columns = self._columns(n_changes)
        row = list(old)
        for column in columns:
            row[column] = self._value(old[column], o_from_zero)
        return tuple(row)

    def _columns(self, given):
        """Reads each column only when it is asked for, as a value may come between two."""
        order, column = max(((self.n_samples - given) // (given + 1)).bit_length() - 1, 0), -1
        for _ in range(given):
            column += 1 + self.stream.rice(order)
            assert column < self.n_samples
            self.features.add("columns in a Rice code" if order else "columns in a bitmap")
            yield column

    def _value(self, old, o_from_zero):
        if self.payload == "presence":
            return 1 - old
        if old == 0:
            return 1 + self.stream.golomb(o_from_zero)
        falls, difference = self.stream.field(1), 1 + self.stream.golomb(self.o_step)
        self.features.add("a count that falls" if falls else "a count that rises")
        return old - difference if falls else old + difference
