package dissect_test

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"io"
	"runtime"
	"slices"
	"testing"
	"testing/iotest"
	"time"

	"github.com/mcue/mcue/internal/field/dissect"
	"github.com/mcue/mcue/internal/lab/testenv"
)

// The files in these tests are written out field by field, so as not to rest on the library that reads them.

const (
	ethernet, rawIP = 1, 101
	// The magic numbers of pcap, by the unit of its times.
	microseconds, nanoseconds = 0xa1b2c3d4, 0xa1b23c4d
	// The options of an interface in pcapng.
	optionName, optionResolution, optionOffset = 2, 9, 14
)

// format writes the parts of a capture file in one byte order.
type format struct{ binary.AppendByteOrder }

var little, big = format{binary.LittleEndian}, format{binary.BigEndian}

func (f format) words(values ...uint32) (data []byte) {
	for _, value := range values {
		data = f.AppendUint32(data, value)
	}
	return data
}

func (f format) halves(first, second uint16) []byte {
	return f.AppendUint16(f.AppendUint16(nil, first), second)
}

func (f format) header(magic, link uint32) []byte {
	return slices.Concat(f.words(magic), f.halves(2, 4), f.words(0, 0, 65535, link))
}

// record is a frame of pcap, 500 units after the second 1e9.
func (f format) record(data []byte) []byte {
	return slices.Concat(f.words(1e9, 500, uint32(len(data)), uint32(len(data))), data)
}

func padded(data []byte) []byte { return slices.Concat(data, make([]byte, -len(data)&3)) }

func (f format) block(kind uint32, parts ...[]byte) []byte {
	body := padded(slices.Concat(parts...))
	length := uint32(len(body) + 12)
	return slices.Concat(f.words(kind, length), body, f.words(length))
}

func (f format) option(code uint16, value ...byte) []byte {
	return slices.Concat(f.halves(code, uint16(len(value))), padded(value))
}

func (f format) section(minorVersion uint16) []byte {
	return f.block(0x0a0d0d0a, f.words(0x1a2b3c4d), f.halves(1, minorVersion), f.words(1<<32-1, 1<<32-1))
}

func (f format) iface(link uint16, options ...[]byte) []byte {
	return f.block(1, f.halves(link, 0), f.words(0), slices.Concat(options...))
}

// enhanced is a frame of pcapng.
func (f format) enhanced(iface uint32, ticks uint64, data []byte, options ...[]byte) []byte {
	fields := f.words(iface, uint32(ticks>>32), uint32(ticks), uint32(len(data)), uint32(len(data)))
	return f.block(6, fields, padded(data), slices.Concat(options...))
}

func (f format) pcap(link uint16, frames ...[]byte) []byte {
	file := f.header(microseconds, uint32(link))
	for _, data := range frames {
		file = append(file, f.record(data)...)
	}
	return file
}

func (f format) pcapng(link uint16, frames ...[]byte) []byte {
	file := slices.Concat(f.section(0), f.iface(link))
	for _, data := range frames {
		file = append(file, f.enhanced(0, 1e15+500, data)...)
	}
	return file
}

var writers = map[string]func(link uint16, frames ...[]byte) []byte{
	"little-endian pcap":   little.pcap,
	"big-endian pcap":      big.pcap,
	"little-endian pcapng": little.pcapng,
	"big-endian pcapng":    big.pcapng,
}

func gzipped(t *testing.T, data []byte) []byte {
	var file bytes.Buffer
	w := gzip.NewWriter(&file)
	_, err := w.Write(data)
	testenv.Must(t, errors.Join(err, w.Close()))
	return file.Bytes()
}

// readAlerts requires a capture to hold what is wanted, and each of its messages to be the whole alert.
func readAlerts(t *testing.T, file []byte, want dissect.Summary) []dissect.Entry {
	t.Helper()
	entries, summary, err := read(file)
	if err != nil || summary != want {
		t.Fatalf("got %+v, %v; want %+v", summary, err, want)
	}
	for _, e := range entries {
		if e.Organization != "Org" || e.Remark != "" {
			t.Errorf("this is not the whole alert: %+v", e)
		}
	}
	return entries
}

var oneAlert = dissect.Summary{Frames: 1, Messages: 1}

func TestFormsOfFile(t *testing.T) {
	alert := octets(t, ipv4Alert)
	length := uint32(len(alert))
	for _, f := range []format{little, big} {
		pcap, pcapng := f.pcap(rawIP), f.pcapng(rawIP)
		record, block := f.record(alert), f.enhanced(0, 0, alert)
		for name, parts := range map[string][][]byte{
			"pcap, gzipped":                  {gzipped(t, f.pcap(rawIP, alert))},
			"pcap with flags on its link":    {f.header(microseconds, 0x24000000|rawIP), record},
			"pcap 2.3":                       {pcap[:4], f.halves(2, 3), pcap[8:], record},
			"pcap with too low a snap limit": {pcap[:16], f.words(10, rawIP), record},
			"pcap with no original length":   {pcap, f.words(0, 0, length, 0), alert},
			"pcapng, gzipped":                {gzipped(t, f.pcapng(rawIP, alert))},
			"pcapng 1.2":                     {f.section(2), f.iface(rawIP), block},
			"a simple block":                 {pcapng, f.block(3, f.words(length), alert)},
			"a simple block, snapped":        {pcapng, f.block(3, f.words(1500), alert)},
			"an obsolete block":              {pcapng, f.block(2, f.halves(0, 7), f.words(0, 0, length, length), alert)},
			"an unknown block":               {pcapng, f.block(0xbad), block},
			"a long unknown block":           {pcapng, f.block(0xbad, make([]byte, 1<<20)), block},
			"damaged names and statistics":   {pcapng, f.block(4, f.halves(1, 900)), f.block(5, f.words(9)), block},
			"a frame with a comment":         {pcapng, f.enhanced(0, 0, alert, f.option(1, 'h', 'i'), f.option(0))},
			"a frame with a damaged option":  {pcapng, f.enhanced(0, 0, alert, f.halves(1, 900))},
			"an interface with one":          {f.section(0), f.iface(rawIP, f.halves(1, 900)), block},
			"a frame longer than its block":  {pcapng, f.block(6, f.words(0, 0, 0, 1<<32-1, 1<<32-1), alert)},
			"a frame of a megabyte":          {f.pcapng(rawIP, slices.Concat(alert, make([]byte, 1<<20)))},
		} {
			t.Run(name, func(t *testing.T) { readAlerts(t, slices.Concat(parts...), oneAlert) })
		}
	}
}

func TestSectionsHaveTheirOwnByteOrderAndInterfaces(t *testing.T) {
	alert, framed := octets(t, ipv4Alert), octets(t, macAddresses+"0800"+ipv4Alert)
	file := slices.Concat(
		little.section(0),
		little.iface(rawIP, little.option(optionName, 'a', 0)),
		little.iface(ethernet, little.option(optionName, 'b')),
		little.enhanced(1, 0, framed),
		little.enhanced(0, 0, alert),
		big.section(0),
		big.iface(ethernet, big.option(optionName, 'c')),
		big.enhanced(0, 0, framed),
	)
	var names []string
	for _, e := range readAlerts(t, file, dissect.Summary{Frames: 3, Messages: 3}) {
		names = append(names, e.Interface)
	}
	if !slices.Equal(names, []string{"b", "a", "c"}) {
		t.Errorf("the interfaces are %q", names)
	}
}

func TestTimes(t *testing.T) {
	alert := octets(t, ipv4Alert)
	for _, f := range []format{little, big} {
		at := func(ticks uint64, options ...[]byte) []byte {
			return slices.Concat(f.section(0), f.iface(rawIP, options...), f.enhanced(0, ticks, alert))
		}
		for name, c := range map[string]struct {
			file []byte
			want time.Time
		}{
			"pcap":                 {f.pcap(rawIP, alert), time.Unix(1e9, 500_000)},
			"pcap in nanoseconds":  {slices.Concat(f.header(nanoseconds, rawIP), f.record(alert)), time.Unix(1e9, 500)},
			"pcapng":               {at(1e15 + 500), time.Unix(1e9, 500_000)},
			"nanoseconds":          {at(1e18+500, f.option(optionResolution, 9)), time.Unix(1e9, 500)},
			"seconds":              {at(1e9, f.option(optionName, 'a'), f.option(optionResolution, 0)), time.Unix(1e9, 0)},
			"2^-20 seconds":        {at(1e9<<20|3<<18, f.option(optionResolution, 0x80|20)), time.Unix(1e9, 75e7)},
			"2^-32 seconds":        {at(1e9<<32|31<<27, f.option(optionResolution, 0x80|32)), time.Unix(1e9, 968_750_000)},
			"an offset":            {at(5e6, f.option(optionOffset, f.AppendUint64(nil, 1e9)...)), time.Unix(1e9+5, 0)},
			"beyond the year 9999": {at(1 << 63), time.Time{}},
		} {
			// The zone counts too, since JSON shows it.
			if got := readAlerts(t, c.file, oneAlert)[0].Time; got.String() != c.want.String() {
				t.Errorf("%s: %v; want %v", name, got, c.want)
			}
		}
	}
}

func TestDamageIsReportedAfterAllThatPrecedesIt(t *testing.T) {
	f, alert := little, octets(t, ipv4Alert)
	pcapng := f.pcapng(rawIP, alert)
	for name, parts := range map[string][][]byte{
		"a record of 4 GB":             {f.pcap(rawIP, alert), f.words(0, 0, 1<<32-1, 1<<32-1)},
		"one within the snap limit":    {f.pcap(rawIP)[:16], f.words(1<<32-1, rawIP), f.record(alert), f.words(0, 0, 1<<30, 1<<30)},
		"a block of no length":         {pcapng, f.words(6, 0, 0)},
		"a block of an odd length":     {pcapng, f.words(0xbad, 13, 0, 0)},
		"lengths that disagree":        {pcapng, f.words(0xbad, 12, 16)},
		"a frame without its fields":   {pcapng, f.block(6, f.words(0))},
		"an interface without them":    {pcapng, f.block(1)},
		"an unknown interface":         {pcapng, f.enhanced(7, 0, alert)},
		"the last section's interface": {pcapng, f.section(0), f.block(3, f.words(0))},
		"interfaces without end":       {pcapng, bytes.Repeat(f.iface(rawIP), 100_000)},
	} {
		entries, summary, err := read(slices.Concat(parts...))
		if err == nil || len(entries) != 1 || summary.CutShort {
			t.Errorf("%s: %+v, %v", name, summary, err)
		}
	}
}

// repeating yields its data over and over, as a small gzip file can.
type repeating struct {
	data []byte
	at   int
}

func (r *repeating) Read(p []byte) (int, error) {
	n := copy(p, r.data[r.at:])
	r.at = (r.at + n) % len(r.data)
	return n, nil
}

// heapAtEnd is an empty input. It notes how much memory is in use when the reader reaches it.
type heapAtEnd struct{ bytes uint64 }

func (h *heapAtEnd) Read([]byte) (int, error) {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	h.bytes = stats.HeapAlloc
	return 0, io.EOF
}

func TestAHostileFileTakesLittleMemory(t *testing.T) {
	const fileSize, mostMemory = 64 << 20, 24 << 20
	f, text := little, bytes.Repeat([]byte{'a'}, 60_000)
	head := f.pcapng(rawIP)
	for name, c := range map[string]struct{ start, repeated []byte }{
		"a frame of 1 GB":      {f.words(6, 1<<30+32, 0, 0, 0, 1<<30, 1<<30), text},
		"comments without end": {f.words(6, 1<<30, 0, 0, 0, 0, 0), f.option(1, text...)},
		"names without end":    {nil, f.block(4, f.option(1, slices.Concat([]byte{10, 0, 0, 1}, text, []byte{0})...), f.option(0))},
		"long interfaces":      {nil, f.iface(rawIP, f.option(optionName, text...))},
	} {
		var heap heapAtEnd
		input := io.MultiReader(
			bytes.NewReader(slices.Concat(head, c.start)), io.LimitReader(&repeating{data: c.repeated}, fileSize), &heap)
		summary, err := new(dissect.Dissector).Read(input, func(dissect.Entry) error { return nil })
		if heap.bytes > mostMemory {
			t.Errorf("%s: %d MB are in use: %+v, %v", name, heap.bytes>>20, summary, err)
		}
	}
}

func TestAFileCutAnywhereYieldsAllThatIsWhole(t *testing.T) {
	alert, other := octets(t, ipv4Alert), octets(t, ipv4Header+otherUDP)
	for name, write := range writers {
		file := write(rawIP, other, alert, other)
		endOfAlert := len(write(rawIP, other, alert))
		whole := 0
		for length := 4; length <= len(file); length++ {
			entries, summary, err := read(file[:length])
			if err != nil || (len(entries) == 1) != (length >= endOfAlert) {
				t.Fatalf("%s, %d bytes: %+v, %v", name, length, summary, err)
			}
			if !summary.CutShort && summary.Frames > 0 {
				whole++
			}
		}
		if whole != 3 {
			t.Errorf("%s: %d lengths pass for whole", name, whole)
		}
		zipped := gzipped(t, file)
		readAlerts(t, zipped[:len(zipped)-4], dissect.Summary{Frames: 3, Messages: 1, CutShort: true})
	}
}

func TestAMessageIsShownBeforeMoreIsRead(t *testing.T) {
	shown := errors.New("the message has come")
	for name, write := range writers {
		r, w := io.Pipe()
		file := write(rawIP, octets(t, ipv4Alert))
		go func() { _, _ = w.Write(file) }() // The pipe stays open, as tcpdump's does.
		_, err := new(dissect.Dissector).Read(iotest.OneByteReader(r), func(dissect.Entry) error { return shown })
		if !errors.Is(err, shown) {
			t.Errorf("%s: %v", name, err)
		}
		testenv.Must(t, r.Close())
	}
}

// TestSampleFiles reads an alert of our agent as tcpdump and Wireshark's tools saved it, and in synthetic Wi-Fi frames.
func TestSampleFiles(t *testing.T) {
	for _, file := range testenv.Glob(t, sampleFiles) {
		entries, summary, err := read([]byte(testenv.ReadFile(t, file)))
		if err != nil || summary.Bad > 0 || summary.CutShort {
			t.Errorf("%s: %v: %+v", file, err, summary)
		}
		if len(entries) == 0 || entries[0].Message != "ALERT" || entries[0].Location == nil {
			t.Errorf("%s: %+v", file, entries)
		}
	}
}
