package testenv

import (
	"encoding/binary"
	"fmt"
	"strconv"
	"strings"
	"testing"
)

// InputEvents returns what an evdev device would yield for some lines in the format of evemu-record: "E: 0.500000 0001 0094 1".
func InputEvents(tb testing.TB, recording string) (data []byte) {
	tb.Helper()
	for line := range strings.Lines(recording) {
		if !strings.HasPrefix(line, "E:") {
			continue
		}
		var seconds, microseconds uint64
		var kind, code uint16
		var value int32
		_, err := fmt.Sscanf(line, "E: %d.%d %x %x %d", &seconds, &microseconds, &kind, &code, &value)
		Must(tb, err)
		order := binary.NativeEndian
		for _, long := range []uint64{seconds, microseconds} {
			if strconv.IntSize == 32 {
				data = order.AppendUint32(data, uint32(long))
			} else {
				data = order.AppendUint64(data, long)
			}
		}
		data = order.AppendUint16(data, kind)
		data = order.AppendUint16(data, code)
		data = order.AppendUint32(data, uint32(value))
	}
	return data
}
