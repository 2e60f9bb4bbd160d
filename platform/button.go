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

// Follow calls held once for each hold, while the key is still down, until ctx ends. It never gives up on a missing
// device. It calls report with nil when the device has been opened, and with the reason when it can no longer be read.
func (b Button) Follow(ctx context.Context, held func(), report func(error)) {
	failing := false
	for {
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
	order := binary.NativeEndian
	long := func(data []byte) int64 {
		if longSize == 4 {
			return int64(order.Uint32(data))
		}
		return int64(order.Uint64(data))
	}
	seconds, microseconds := long(data), long(data[longSize:])
	rest := data[2*longSize:]
	return inputEvent{
		at:    time.Duration(seconds)*time.Second + time.Duration(microseconds)*time.Microsecond,
		kind:  order.Uint16(rest),
		key:   order.Uint16(rest[2:]),
		value: order.Uint32(rest[4:]),
	}
}

// keyHold finds the holds among a key's presses and releases. It goes by the kernel's times,
// so a reader that was delayed neither misses a hold nor takes a tap for one.
type keyHold struct {
	length time.Duration
	// since is when the latest press began, and released is when the key last came up.
	since, released time.Duration
	// pressed is false until the first press. acted means that the latest press has been reported as a hold.
	pressed, down, acted bool
}

// set takes the key's state at a moment, and reports whether that completes a hold.
func (k *keyHold) set(at time.Duration, down bool) (complete bool) {
	bounced := k.pressed && at-k.released <= bounce
	if down && !k.down && !bounced {
		k.since = at
		k.pressed = true
		k.acted = false
	}
	complete = k.underWay() && at >= k.end()
	if complete {
		k.acted = true
	}
	if k.down && !down {
		k.released = at
	}
	k.down = down
	return complete
}

// underWay reports whether the key is down, and has yet to be reported as held.
func (k *keyHold) underWay() bool { return k.down && !k.acted }

// end is the kernel's time at which the latest press becomes a hold.
func (k *keyHold) end() time.Duration { return k.since + k.length }

// watch opens the device, and follows it until it is gone or ctx ends.
func (b Button) watch(ctx context.Context, held, opened func()) error {
	device, err := openInput(b.Device, b.Key)
	if err != nil {
		return err
	}
	defer device.Close()
	defer context.AfterFunc(ctx, func() { _ = device.Close() })()
	opened()

	r := &buttonReader{device: device, code: b.Key, key: keyHold{length: b.Hold}, held: held}
	r.resync()
	for {
		if err := r.step(); err != nil {
			return fmt.Errorf("%s is gone: %w", b.Device, err)
		}
	}
}

// buttonReader follows one key of an open device.
type buttonReader struct {
	device *os.File
	code   uint16
	key    keyHold
	held   func()
	// deadline is when the hold under way will be complete, by Go's clock. It is zero if there is none.
	deadline time.Time
}

// step waits for one event, or for the end of the hold under way.
func (r *buttonReader) step() error {
	event, err := r.readBy(r.deadline)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		event, err = r.readBy(time.Now().Add(lastLook))
	}
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		r.set(r.key.end(), true)
	case err != nil:
		return err
	case event.kind == evKey && event.key == r.code:
		r.set(event.at, event.value != 0)
	case event.kind == evSyn && event.key == synDropped:
		r.resync()
	}
	return nil
}

func (r *buttonReader) readBy(deadline time.Time) (inputEvent, error) {
	if err := r.device.SetReadDeadline(deadline); err != nil {
		return inputEvent{}, err
	}
	data := make([]byte, inputEventSize)
	if _, err := io.ReadFull(r.device, data); err != nil {
		return inputEvent{}, err
	}
	return parseInputEvent(data), nil
}

func (r *buttonReader) set(at time.Duration, down bool) {
	complete := r.key.set(at, down)
	if complete {
		r.held()
	}
	r.deadline = time.Time{}
	if r.key.underWay() {
		r.deadline = time.Now().Add(r.key.end() - at)
	}
}

// resync asks the device for the key's state, which no event gives after opening or after events were dropped.
func (r *buttonReader) resync() {
	if at, down, known := keyState(r.device, r.code); known {
		r.set(at, down)
	}
}
