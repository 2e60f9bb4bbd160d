package platform

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"time"
)

const (
	// bounce is the longest release that does not end a hold. Contacts settle well within it.
	bounce = 50 * time.Millisecond
	// buttonRetry is how often a missing device is looked for.
	buttonRetry = 500 * time.Millisecond
	// lastLook is how long a hold waits at its end, for a release that was not yet read.
	lastLook = 5 * time.Millisecond
)

// Values of linux/input-event-codes.h.
const (
	evSyn, evKey = 0, 1
	synDropped   = 3
)

// Button is a key of an evdev device that acts when it is held.
type Button struct {
	Device string
	Key    uint16
	Hold   time.Duration
}

// Follow calls held once for each hold, while the key is still down, until ctx ends. It opens the device
// again for ever, and tells report of each change: nil when it can be read, and else why not.
func (b Button) Follow(ctx context.Context, held func(), report func(error)) {
	for failing := false; ; {
		err := b.watch(ctx, held, func() {
			failing = false
			report(nil)
		})
		if ctx.Err() == nil && !failing {
			failing = true
			report(err)
		}
		select {
		case <-time.After(buttonRetry):
		case <-ctx.Done():
			return
		}
	}
}

// inputEvent is struct input_event, whose time is two C longs.
type inputEvent struct {
	at        time.Duration
	kind, key uint16
	value     uint32
}

const longSize = strconv.IntSize / 8
const inputEventSize = 2*longSize + 8

func parseInputEvent(data []byte) inputEvent {
	order, rest := binary.NativeEndian, data[2*longSize:]
	long := func(data []byte) int64 {
		if longSize == 4 {
			return int64(order.Uint32(data))
		}
		return int64(order.Uint64(data))
	}
	at := time.Duration(long(data))*time.Second + time.Duration(long(data[longSize:]))*time.Microsecond
	return inputEvent{at, order.Uint16(rest), order.Uint16(rest[2:]), order.Uint32(rest[4:])}
}

// keyHold goes by the kernel's times, so a reader that was held up neither misses a hold nor takes a tap for one.
type keyHold struct {
	length          time.Duration
	since, released time.Duration
	// pressed is false until the first press. acted means that this hold has been reported.
	pressed, down, acted bool
}

// set takes the key's state at a moment, and reports whether that completes a hold.
func (k *keyHold) set(at time.Duration, down bool) (complete bool) {
	if down && !k.down && (!k.pressed || at-k.released > bounce) {
		k.since, k.pressed, k.acted = at, true, false
	}
	if complete = k.down && !k.acted && at-k.since >= k.length; complete {
		k.acted = true
	}
	if k.down && !down {
		k.released = at
	}
	k.down = down
	return complete
}

func (b Button) watch(ctx context.Context, held, opened func()) error {
	device, err := openInput(b.Device, b.Key)
	if err != nil {
		return err
	}
	defer device.Close()
	defer context.AfterFunc(ctx, func() { _ = device.Close() })()
	opened()

	key := keyHold{length: b.Hold}
	var end time.Time // of the hold under way
	set := func(at time.Duration, down bool) {
		if key.set(at, down) {
			held()
		}
		if end = (time.Time{}); key.down && !key.acted {
			end = time.Now().Add(key.since + key.length - at)
		}
	}
	resync := func() {
		if at, down, known := keyState(device, b.Key); known {
			set(at, down)
		}
	}
	resync()
	for data := make([]byte, inputEventSize); ; {
		err := readBy(device, data, end)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			err = readBy(device, data, time.Now().Add(lastLook))
		}
		switch event := parseInputEvent(data); {
		case errors.Is(err, os.ErrDeadlineExceeded):
			set(key.since+key.length, true)
		case err != nil:
			return fmt.Errorf("%s is gone: %w", b.Device, err)
		case event.kind == evKey && event.key == b.Key:
			set(event.at, event.value != 0)
		case event.kind == evSyn && event.key == synDropped:
			resync()
		}
	}
}

func readBy(device *os.File, data []byte, deadline time.Time) error {
	if err := device.SetReadDeadline(deadline); err != nil {
		return err
	}
	_, err := io.ReadFull(device, data)
	return err
}
