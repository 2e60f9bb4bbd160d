package announce_test

import (
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/mcue/mcue/announce"
)

const (
	coordinates  = "<latitude>48.1173</latitude><longitude>-11.5167</longitude>"
	timestamp    = "<timestamp>2026-01-05T10:00:00Z</timestamp>"
	fullLocation = "<LocationInfo>" + coordinates + "<altitude>520.5</altitude><accuracy>8</accuracy>" + timestamp + "</LocationInfo>"
)

func fix() announce.Location {
	return announce.Location{
		Lat: 48.1173, Lon: -11.5167, Altitude: new(520.5), Accuracy: new(8.0),
		Time: time.Date(2026, 1, 5, 10, 0, 0, 0, time.UTC),
	}
}

func TestLocationShortensToFit(t *testing.T) {
	for room, want := range map[int]string{
		1000: fullLocation,
		140:  "<LocationInfo>" + coordinates + timestamp + "</LocationInfo>",
		100:  "<LocationInfo>" + coordinates + "</LocationInfo>",
		50:   "",
	} {
		if got := string(fix().Encode(room)); got != want {
			t.Errorf("in %d bytes: %s; want %s", room, got, want)
		}
	}
}

func TestDecodeLocation(t *testing.T) {
	bare := announce.Location{Lat: 48.1173, Lon: -11.5167}
	timed := announce.Location{Lat: bare.Lat, Lon: bare.Lon, Time: fix().Time}
	const foreign = `<?xml version="1.0" encoding="ISO-8859-1"?><p:result xmlns:p="urn:p">` +
		`<p:longitude> -11.5167 </p:longitude><p:Latitude>4.81173E1</p:Latitude></p:result>`
	for text, want := range map[string]announce.Location{
		fullLocation: fix(),
		foreign:      bare,
		"<x>" + coordinates + "<altitude>high</altitude><accuracy>-1</accuracy><timestamp>noon</timestamp></x>": bare,
		"<x>" + coordinates + "<timestamp>2026-01-05T10:00:00</timestamp></x>":                                  timed,
		"<x>" + coordinates + "<alti": bare,
	} {
		if got, err := announce.DecodeLocation([]byte(text)); err != nil || !cmp.Equal(got, want) {
			t.Errorf("%s: %v\n%s", text, err, cmp.Diff(want, got))
		}
	}
	for _, text := range []string{
		"", "LOC", "<x><latitude>1</latitude></x>",
		"<x><latitude>91</latitude><longitude>0</longitude></x>",
		"<x><latitude>NaN</latitude><longitude>0</longitude></x>",
		"<x><latitude>48</latitude><longitude>11",
	} {
		if got, err := announce.DecodeLocation([]byte(text)); err == nil {
			t.Errorf("%q reads as %+v", text, got)
		}
	}
}
