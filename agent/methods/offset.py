class Offset:
    def correct(self, ranges):
        return ranges
