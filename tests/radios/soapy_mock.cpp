// A SoapySDR driver with no hardware. It plays the file `air`, and logs what it is asked to set.
// With the argument `live` it plays it for ever, through the gain and an 8-bit converter.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstdio>
#include <unistd.h>

using namespace SoapySDR;

static double logged(const char* name, double value)
{
    fprintf(stderr, "mock: %s %g\n", name, value);
    return value;
}

class Mock : public Device
{
public:
    explicit Mock(bool live) : live(live) {}

private:
    const bool live;
    double rate = 1e6, frequency = 100e6;
    std::atomic<double> gain{ 30 };
    FILE* air = fopen("air", "rb");

    size_t getNumChannels(int) const override { return 1; }

    RangeList getSampleRateRange(int, size_t) const override { return { { 1e6, 10e6 } }; }
    void setSampleRate(int, size_t, double value) override { rate = logged("rate", value); }
    double getSampleRate(int, size_t) const override { return rate; }

    // Like some real drivers, it ignores a frequency that it cannot reach. Like a HackRF's, it reads
    // back one that is outside its range.
    RangeList getFrequencyRange(int, size_t) const override { return { { 1e6, 4e9 } }; }
    void setFrequency(int, size_t, double value, const Kwargs&) override
    {
        if (value < 2e9 || value > 4e9)
            frequency = logged("frequency", value);
    }
    double getFrequency(int, size_t) const override { return frequency; }

    RangeList getBandwidthRange(int, size_t) const override
    {
        return { { 1.75e6, 1.75e6 }, { 2.5e6, 2.5e6 }, { 5e6, 5e6 } };
    }
    void setBandwidth(int, size_t, double value) override { logged("bandwidth", value); }

    Range getGainRange(int, size_t) const override { return { 0, 50 }; }
    void setGain(int, size_t, double value) override { gain = 2 * round(logged("gain", value) / 2); }
    double getGain(int, size_t) const override { return gain; }

    bool hasIQBalance(int, size_t) const override { return true; }
    void setIQBalance(int, size_t, const std::complex<double>& value) override
    {
        logged("balance", value.real());
    }

    Stream* setupStream(int, const std::string&, const std::vector<size_t>&, const Kwargs&) override
    {
        return reinterpret_cast<Stream*>(this);
    }
    int readStream(Stream*, void* const* buffers, size_t room, int&, long long&, long wait) override
    {
        size_t count = fread(buffers[0], sizeof(std::complex<float>), room, air);
        if (live) {
            float *parts = static_cast<float*>(buffers[0]), scale = 128 * pow(10, (gain - 30) / 20);
            for (size_t n = 0; n < 2 * count; n++)
                parts[n] = (std::min(std::max(roundf(parts[n] * scale + 127.4f), 0.f), 255.f) - 127.4f) / 128;
            if (count < room)
                rewind(air);
            usleep(1e6 * count / rate);
        }
        if (count || live)
            return count;
        usleep(wait);
        return SOAPY_SDR_TIMEOUT;
    }
};

static Registry registry(
    "mock",
    [](const Kwargs&) { return KwargsList{ Kwargs{} }; },
    [](const Kwargs& given) -> Device* { return new Mock(given.count("live")); },
    SOAPY_SDR_ABI_VERSION);
