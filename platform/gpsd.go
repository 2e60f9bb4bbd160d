package platform

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"math"
	"net"
	"os"
	"time"

	"github.com/mcue/mcue/announce"
)

const (
	// gpsdSilence is how long gpsd may say nothing before the connection is made afresh. A receiver reports each second.
	gpsdSilence = 30 * time.Second

	gpsdFirstRetry   = 250 * time.Millisecond
	gpsdLongestRetry = 10 * time.Second
)

// ErrNoFix means that gpsd answers, but its receiver does not know where it is.
var ErrNoFix = errors.New("the receiver has no fix")

// FollowGPSD reports each fix from the gpsd at address, and each reason for
// there being none, until ctx ends. It reconnects for ever.
func FollowGPSD(ctx context.Context, address string, report func(announce.Location, error)) {
	for retry := gpsdFirstRetry; ; retry = min(2*retry, gpsdLongestRetry) {
		err := watchGPSD(ctx, address, func(fix announce.Location, err error) {
			retry = gpsdFirstRetry
			report(fix, err)
		})
		if ctx.Err() != nil {
			return
		}
		report(announce.Location{}, err)
		select {
		case <-ctx.Done():
			return
		case <-time.After(retry):
		}
	}
}

func watchGPSD(ctx context.Context, address string, report func(announce.Location, error)) error {
	conn, err := (&net.Dialer{Timeout: gpsdLongestRetry}).DialContext(ctx, "tcp", address)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if _, err := io.WriteString(conn, `?WATCH={"enable":true,"json":true};`+"\n"); err != nil {
		return err
	}
	lines := bufio.NewScanner(conn)
	for {
		if err := conn.SetReadDeadline(time.Now().Add(gpsdSilence)); err != nil {
			break
		}
		if !lines.Scan() {
			break
		}
		var r gpsdReport
		if err := json.Unmarshal(lines.Bytes(), &r); err == nil && r.Class == "TPV" {
			report(r.fix())
		}
	}
	if errors.Is(lines.Err(), os.ErrDeadlineExceeded) {
		return ErrNoFix
	}
	return cmp.Or(lines.Err(), errors.New("gpsd closed the connection"))
}

// gpsdReport is the part of a TPV object that is used (gpsd_json(5)). Any field may be absent.
type gpsdReport struct {
	Class    string
	Mode     int // 2 and 3 are fixes, in that many dimensions
	Time     string
	Lat, Lon *float64
	// AltHAE is the height above the ellipsoid, in metres.
	AltHAE *float64
	// Eph is the horizontal error, and Epx and Epy its parts in longitude and latitude, in metres.
	Eph, Epx, Epy *float64
}

func (r gpsdReport) fix() (announce.Location, error) {
	if r.Mode < 2 || r.Lat == nil || r.Lon == nil {
		return announce.Location{}, ErrNoFix
	}
	fix := announce.Location{Lat: *r.Lat, Lon: *r.Lon}
	placeholder := fix.Lat == 0 && fix.Lon == 0 // Zeros are taken for a receiver that does not know.
	if placeholder || fix.Validate() != nil {
		return announce.Location{}, ErrNoFix
	}
	fix.Time, _ = time.Parse(time.RFC3339, r.Time)

	// An accuracy or an altitude that is out of range must not cost the position.
	detailed := fix
	detailed.Accuracy = r.Eph
	if r.Eph == nil && r.Epx != nil && r.Epy != nil {
		detailed.Accuracy = new(math.Hypot(*r.Epx, *r.Epy))
	}
	if r.Mode >= 3 {
		detailed.Altitude = r.AltHAE
	}
	if detailed.Validate() == nil {
		fix = detailed
	}
	return fix, nil
}
