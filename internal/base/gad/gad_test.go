package gad_test

import (
	"math"
	"testing"

	"github.com/mcue/mcue/internal/base/gad"
)

func TestCodes(t *testing.T) {
	for _, v := range []struct {
		lat, lon         float64
		latCode, lonCode int
	}{
		{48, 2, 4473924, 93206}, {-45, -90, 12582912, 12582912}, {90, -180, 8388607, 8388608},
		{-33.8688, 151.2093, 11545408, 7046864}, {40.7128, -74.006, 3794707, 13328286},
	} {
		if lat, lon := gad.EncodeLat(v.lat), gad.EncodeLon(v.lon); lat != v.latCode || lon != v.lonCode {
			t.Errorf("%v codes as %d, %d", v, lat, lon)
		}
		if lat, lon := gad.DecodeLat(v.latCode), gad.DecodeLon(v.lonCode); math.Abs(lat-v.lat) > 2e-5 || math.Abs(lon-v.lon) > 2e-5 {
			t.Errorf("%v decodes as %v, %v", v, lat, lon)
		}
	}
}
