# The page's own words, in English and Indonesian.
title: ["Land cover and land use", "Tutupan dan penggunaan lahan"]
kicker: ["Land cover report", "Laporan tutupan lahan"]
maps_count: ["{count} maps", "{count} peta"]
one_map: ["One map", "Satu peta"]
pixel_size: ["{size} m pixels", "piksel {size} m"]
contents: ["Contents", "Daftar isi"]
class: ["Class", "Kelas"]
class_number: ["Class {code}", "Kelas {code}"]
other_classes: ["Other classes", "Kelas lainnya"]
year: ["Year", "Tahun"]
total: ["Total", "Jumlah"]
change: ["Change", "Perubahan"]
share: ["Share", "Porsi"]
trend: ["Trend", "Tren"]
area: ["Area", "Luas"]
hectares: ["Hectares", "Hektare"]
pixels: ["Pixels", "Piksel"]
pixels_unit: ["pixels", "piksel"]
by_year: ["Figures by year", "Angka per tahun"]
vegetation: ["Natural vegetation", "Vegetasi alami"]

caveats: ["Read with care", "Perlu diperhatikan"]
from_accuracy: ["The accuracy figures", "Angka akurasi"]
from_stats: ["The figures by zone", "Angka per wilayah"]
other_area: ["{name} seem to come from maps of another area.", "{name} tampaknya berasal dari peta wilayah lain."]
other_extent:
  - "{name} come from maps with another extent or grid than the maps of this report."
  - "{name} berasal dari peta dengan cakupan atau grid yang berbeda dari peta dalam laporan ini."
other_total:
  - "The accuracy was assessed for {assessed}, but these maps cover {mapped}. It may be about other maps, or about a part of these."
  - "Akurasi dinilai untuk {assessed}, sedangkan peta ini mencakup {mapped}. Penilaian itu mungkin mengenai peta lain, atau hanya sebagian peta ini."
other_loss:
  - "The figures of deforestation are not what these maps give, so they come from other maps or from an earlier version of lulcnet."
  - "Angka deforestasi tidak sesuai dengan hasil peta ini, sehingga berasal dari peta lain atau dari versi lulcnet yang lebih lama."
other_accuracy:
  - "The map whose accuracy was assessed had other areas of its classes, so the accuracy figures are about other maps."
  - "Peta yang dinilai akurasinya memiliki luas kelas yang berbeda, sehingga angka akurasi itu mengenai peta lain."
other_figures:
  - "The figures by zone do not agree with these maps, so they come from other maps."
  - "Angka per wilayah tidak sesuai dengan peta ini, sehingga berasal dari peta lain."

mapped_area: ["Mapped area", "Luas terpetakan"]
in_year: ["in {year}", "pada {year}"]
cover_in: ["{name} in {year}", "{name} pada {year}"]
of_mapped: ["{share} of the mapped area", "{share} dari luas terpetakan"]
against: ["{share} of the area\n{then} in {year}", "{share} dari luas wilayah\n{then} pada {year}"]
largest_class: ["Largest class", "Kelas terluas"]
largest_gain: ["Largest net gain", "Kenaikan terbesar"]
largest_loss: ["Largest net loss", "Penurunan terbesar"]

map: ["Map", "Peta"]
land_cover: ["Land cover", "Tutupan lahan"]
imagery: ["Imagery", "Citra"]
clear_views: ["Clear observations", "Pengamatan bebas awan"]
beside: ["Layer beside the map", "Lapisan di samping peta"]
play: ["Play", "Putar"]
pause: ["Pause", "Jeda"]
zoom_in: ["Zoom in", "Perbesar"]
zoom_out: ["Zoom out", "Perkecil"]
no_picture: ["Nothing for this year", "Tidak ada data untuk tahun ini"]
no_data: ["No data", "Tidak ada data"]
reduced:
  - "The pictures are reduced for this page. Areas are counted on the full maps."
  - "Gambar diperkecil untuk halaman ini. Luas dihitung dari peta beresolusi penuh."
bands: ["Red, green and blue show {bands}.", "Merah, hijau, dan biru menampilkan {bands}."]
false_colour:
  - "False colour (SWIR 1, near infrared, red): vegetation is green, bare ground pink and water dark. Blank patches had no clear observation."
  - "Warna semu (SWIR 1, inframerah dekat, merah): vegetasi tampak hijau, lahan terbuka merah muda, dan air gelap. Bagian kosong tidak memiliki pengamatan bebas awan."

areas: ["Area by class", "Luas per kelas"]
gaps_vary:
  - "Gaps in the maps vary: the mapped area runs from {least} to {most}. Part of a class's change may be due to that."
  - "Celah data pada peta berbeda-beda: luas terpetakan berkisar dari {least} hingga {most}. Sebagian perubahan suatu kelas dapat disebabkan oleh hal itu."
own_scale: ["Each trend line has its own scale, from zero.", "Setiap garis tren memiliki skala sendiri, mulai dari nol."]

transitions: ["Transitions", "Transisi"]
period: ["Period", "Periode"]
changed:
  - "Between {first} and {last}, {area} changed class: {share} of the land mapped in both years. The diagram shows only that land."
  - "Antara {first} dan {last}, {area} berubah kelas, yaitu {share} dari lahan yang terpetakan pada kedua tahun. Diagram hanya menampilkan lahan tersebut."
unchanged: ["No land changed class between {first} and {last}.", "Tidak ada lahan yang berubah kelas antara {first} dan {last}."]
largest_transitions: ["Largest transitions", "Transisi terbesar"]
from: ["From", "Dari"]
to: ["To", "Menjadi"]
of_change: ["Share of change", "Porsi perubahan"]

deforestation: ["Deforestation", "Deforestasi"]
other_land: ["Other land and water", "Lahan lain dan perairan"]
loss_summary:
  - "From {first} to {last}, {primary} of primary and {secondary} of secondary vegetation were lost, and {regrowth} grew back."
  - "Dari {first} hingga {last}, {primary} vegetasi primer dan {secondary} vegetasi sekunder hilang, sedangkan {regrowth} tumbuh kembali."
loss_peak: ["The loss was greatest in {year}, at {area}.", "Kehilangan terbesar terjadi pada {year}, seluas {area}."]
loss_provisional:
  - "The {area} lost in {year} (hatched) are provisional until another year's map confirms them."
  - "Kehilangan {area} pada {year} (diarsir) bersifat sementara hingga dikonfirmasi oleh peta tahun berikutnya."
loss_provisional_early:
  - "The {area} lost in {year} (hatched) are provisional: only the first map shows that vegetation."
  - "Kehilangan {area} pada {year} (diarsir) bersifat sementara: vegetasi itu hanya tampak pada peta pertama."
loss_peak_rate: ["The loss was fastest in {year}, at {area} a year.", "Kehilangan tercepat terjadi pada {year}, yaitu {area} per tahun."]
loss_a_year: ["Loss a year", "Kehilangan per tahun"]
loss_by_year: ["Loss by year ({unit})", "Kehilangan per tahun ({unit})"]
loss_by_period: ["Mean loss in each period ({unit} a year)", "Rata-rata kehilangan tiap periode ({unit} per tahun)"]
loss_by_zone_2:
  - "By zone of the second layer. (any) is the land inside any of them, counted once, and (outside) is the rest."
  - "Per wilayah pada lapisan kedua. (any) adalah lahan di dalam salah satunya, dihitung satu kali, dan (outside) adalah sisanya."
loss_secondary: ["These classes are always secondary: {names}.", "Kelas berikut selalu dianggap sekunder: {names}."]
loss_legend: ["The legend is {name}.", "Legenda yang dipakai adalah {name}."]
loss_state:
  - "Vegetation is lost once it is followed by two years of human use."
  - "Vegetasi dianggap hilang bila diikuti dua tahun penggunaan antropik."
loss_to_other:
  - "From one map to the next, another {area} of vegetation became water or another class that is not anthropic; that is not counted as loss."
  - "Dari satu peta ke peta berikutnya, {area} vegetasi lainnya berubah menjadi air atau kelas non-antropik lain; perubahan itu tidak dihitung sebagai kehilangan."
loss_by_zone: ["By zone, from the largest loss.", "Per wilayah, diurutkan dari kehilangan terbesar."]
loss_map: ["When primary vegetation was lost", "Waktu hilangnya vegetasi primer"]
loss_classes:
  - "Vegetation here is: {names}. It counts as primary if it has stood since the first map, whatever its condition, and as secondary if it grew back later."
  - "Vegetasi di sini mencakup: {names}. Vegetasi disebut primer bila bertahan sejak peta pertama, apa pun kondisinya, dan sekunder bila tumbuh kembali sesudahnya."
loss_rule:
  - "A loss needs two years of vegetation and then two of human use, so none is dated to the first two years."
  - "Kehilangan dihitung bila dua tahun bervegetasi diikuti dua tahun penggunaan antropik, sehingga tidak tercatat pada dua tahun pertama."
loss_uneven:
  - "The maps are not annual, so every change between two maps counts, and the periods may differ in length."
  - "Peta tidak tersedia setiap tahun, sehingga setiap perubahan antara dua peta dihitung, dan panjang periodenya dapat berbeda."

zones: ["Zones", "Wilayah"]
zone: ["Zone", "Wilayah"]
zones_by_loss: ["{name} by zone, from the largest net loss.", "{name} per wilayah, diurutkan dari penurunan neto terbesar."]
zones_by_area: ["Land cover by zone, from the largest zone.", "Tutupan lahan per wilayah, diurutkan dari yang terluas."]
zones_shown: ["These are {shown} of {count} zones.", "Ditampilkan {shown} dari {count} wilayah."]

filters: ["What the filters changed", "Perubahan oleh filter"]
filters_short: ["Filters", "Filter"]
filters_about:
  - "Filters fill gaps and remove changes that are too brief or too small to be real. Counts are pixels, summed over the years."
  - "Filter mengisi celah data dan menghapus perubahan yang terlalu singkat atau terlalu kecil. Angka menunjukkan jumlah piksel untuk seluruh tahun."
collection: ["Final maps", "Peta akhir"]
theme: ["Theme: {name}", "Tema: {name}"]
step: ["Step", "Langkah"]
commonest: ["Commonest change", "Perubahan terbanyak"]
over_time: ["By year", "Per tahun"]
nothing_changed: ["These filters changed nothing.", "Filter ini tidak mengubah apa pun."]
n_years: ["{count} years", "{count} tahun"]
filters_open: ["Show each step", "Tampilkan setiap langkah"]
net_change: ["Net change", "Perubahan neto"]
drift_before: ["Before the filters", "Sebelum filter"]
drift_after: ["After", "Sesudah"]
drift_own: ["Made by the filters", "Akibat filter"]
drift_about:
  - "The filters' own part is half of the difference between running them forwards and backwards in time."
  - "Bagian akibat filter adalah separuh selisih antara menjalankan filter maju dan mundur dalam waktu."
step_correct: ["Corrections", "Koreksi"]
step_remap: ["Reclassification", "Reklasifikasi"]
step_opening: ["Opening", "Pembukaan morfologis"]
step_closing: ["Closing", "Penutupan morfologis"]
step_remove_small: ["Small scars", "Bekas terbakar kecil"]
step_fill_holes: ["Holes", "Pengisian lubang"]
step_hidden_markov: ["Most likely series", "Seri paling mungkin"]
step_gap_fill: ["Gap fill", "Pengisian celah"]
step_window: ["Temporal window", "Jendela temporal"]
step_first_year: ["First year", "Tahun pertama"]
step_last_year: ["Last year", "Tahun terakhir"]
step_frequency: ["Frequency", "Frekuensi"]
step_incidence: ["Incidence", "Insidensi"]
step_spatial: ["Small patches", "Bercak kecil"]
step_canopy: ["Canopy height", "Tinggi tajuk"]
step_min_transition: ["Small transitions", "Transisi kecil"]
step_stabilise: ["Harvest cycles", "Siklus panen"]
step_segment_majority: ["Segment majority", "Mayoritas segmen"]

quality: ["Quality of the imagery", "Kualitas citra"]
quality_short: ["Quality", "Kualitas"]
quality_about:
  - "A class is less certain where few observations were free of cloud. With none, it can only come from other years."
  - "Kelas kurang pasti bila pengamatan bebas awan hanya sedikit. Tanpa pengamatan, kelas hanya dapat diambil dari tahun lain."
quality_worst: ["The largest gap is in {year}: {share} of the area.", "Celah terbesar terjadi pada {year}: {share} dari luas wilayah."]
quality_chart: ["Share of the area, by clear observations", "Porsi wilayah menurut jumlah pengamatan bebas awan"]
quality_map: ["The least observed year, {year}", "Tahun dengan pengamatan paling sedikit, {year}"]
sampled: ["Shares are estimated from a regular sample of {count} pixels.", "Porsi ditaksir dari sampel sistematis sebanyak {count} piksel."]

accuracy: ["Accuracy", "Akurasi"]
overall: ["Overall accuracy", "Akurasi keseluruhan"]
user: ["User's accuracy", "Akurasi pengguna"]
producer: ["Producer's accuracy", "Akurasi produsen"]
estimated_area: ["Estimated area", "Taksiran luas"]
kappa: ["Kappa", "Kappa"]
quantity: ["Quantity disagreement", "Ketidaksesuaian kuantitas"]
allocation: ["Allocation disagreement", "Ketidaksesuaian alokasi"]
interval: ["95% interval: {low} to {high}", "Selang 95%: {low}–{high}"]
accuracy_about:
  - "User's accuracy is how much of a mapped class is right; producer's is how much of the true class was found."
  - "Akurasi pengguna adalah bagian kelas pada peta yang benar; akurasi produsen adalah bagian kelas sebenarnya yang terpetakan."
intervals: ["Bars and ± give 95% confidence intervals.", "Batang dan tanda ± menunjukkan selang kepercayaan 95%."]
wilson: ["Wilson's 95%: {low}–{high}", "Wilson 95%: {low}–{high}"]
wilson_about:
  - "± gives the standard 95% confidence interval. The range under it, and the bar, give Wilson's, which is the safer one for a rare class or for one with no error in the sample."
  - "Tanda ± menunjukkan selang kepercayaan 95% baku. Rentang di bawahnya dan batang menunjukkan selang Wilson, yang lebih aman untuk kelas langka atau kelas tanpa kesalahan dalam sampel."
sample_count: ["Samples", "Sampel"]
of_change_classes: ["Accuracy of change", "Akurasi perubahan"]
samples: ["{count} reference samples", "{count} sampel acuan"]
accuracy_parts: ["Overall accuracy by year and region", "Akurasi keseluruhan per tahun dan wilayah"]

about_areas:
  - "Areas are counted from the maps' pixels, as ground areas on the WGS 84 ellipsoid. They are not corrected for errors in the maps. Each figure is rounded on its own."
  - "Luas dihitung dari piksel peta, sebagai luas permukaan pada elipsoid WGS 84, dan tidak dikoreksi terhadap kesalahan peta. Setiap angka dibulatkan tersendiri."
about_pixels: ["The maps have no coordinate system, so sizes are in pixels.", "Peta tidak memiliki sistem koordinat, sehingga luas dinyatakan dalam piksel."]
not_assessed: ["This report includes no assessment of the maps' accuracy.", "Laporan ini tidak memuat penilaian akurasi peta."]
made_with:
  - "Made with lulcnet {version}. Grid: {width} × {height} pixels{crs}. Legend: {legend}."
  - "Dibuat dengan lulcnet {version}. Grid: {width} × {height} piksel{crs}. Legenda: {legend}."

burned: ["Burned area", "Area terbakar"]
burned_summary: ["In {years}, {area} burned.", "Pada {years}, {area} terbakar."]
burned_once:
  - "That counts land in each year in which it burned; {area} burned at least once."
  - "Angka itu menghitung lahan pada setiap tahun terbakarnya; {area} terbakar sedikitnya satu kali."
burned_peak: ["The most burned in {year}: {area}.", "Kebakaran terluas terjadi pada {year}: {area}."]
burned_by_year: ["Burned area by year ({unit})", "Luas terbakar per tahun ({unit})"]
burned_by_month: ["By month, all years together ({unit})", "Per bulan, gabungan semua tahun ({unit})"]
burned_by_class: ["By land cover, all years together", "Per tutupan lahan, gabungan semua tahun"]
burned_times: ["Number of years with a burn", "Jumlah tahun terbakar"]
burned_never: ["None seen", "Tidak terlihat"]
burned_unseen: ["Never observed", "Tidak pernah teramati"]
burned_seen: ["Observed", "Teramati"]
burned_check:
  - "Check against {source}: {share} of {count} hotspots on observed land lie in a scar of the same month or the next."
  - "Pemeriksaan terhadap {source}: {share} dari {count} titik panas di lahan yang teramati berada di bekas terbakar pada bulan yang sama atau bulan berikutnya."
burned_check_undated:
  - "Check against {source}: {share} of {count} hotspots on observed land lie in a scar of the same year."
  - "Pemeriksaan terhadap {source}: {share} dari {count} titik panas di lahan yang teramati berada di bekas terbakar pada tahun yang sama."
burned_about:
  - "Burned area is mapped apart from the land cover. Land that was not observed in a year is neither burned nor unburned, so a cloudy year may understate the area."
  - "Area terbakar dipetakan terpisah dari tutupan lahan. Lahan yang tidak teramati pada suatu tahun tidak dihitung terbakar maupun tidak terbakar, sehingga luas pada tahun yang berawan dapat terlalu rendah."
burned_in_zones:
  - "The figures by month and by land cover are sums over zones that overlap or leave land out. They add up to {area}."
  - "Angka per bulan dan per tutupan lahan merupakan jumlah dari wilayah yang tumpang tindih atau tidak mencakup semua lahan. Jumlahnya {area}."
month_names: ["Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec", "Jan Feb Mar Apr Mei Jun Jul Agu Sep Okt Nov Des"]

# The site of 'publish'.
east_west: ["E W", "BT BB"]
north_south: ["N S", "LU LS"]
north: ["N", "U"]
site_kicker: ["Land cover collection", "Koleksi tutupan lahan"]
site_charts: ["Charts", "Grafik"]
site_report: ["Full report", "Laporan lengkap"]
site_downloads: ["Downloads", "Unduhan"]
site_about: ["Credit and licence", "Sumber dan lisensi"]
site_credit: ["Credit", "Sumber"]
site_licence: ["Licence", "Lisensi"]
site_not_stated: ["Not stated", "Tidak disebutkan"]
site_whole: ["The whole map", "Seluruh peta"]
site_boundaries: ["Boundaries", "Batas wilayah"]
site_only_change: ["Only what differs from {year}", "Hanya yang berbeda dari {year}"]
site_fit: ["Show all", "Tampilkan semua"]
site_map_help:
  - "Map. Drag or use the arrow keys to move, and + and − to zoom. Click, or press Enter, for a pixel's history."
  - "Peta. Seret atau gunakan tombol panah untuk menggeser, serta + dan − untuk memperbesar. Klik, atau tekan Enter, untuk riwayat piksel."
site_history: ["History of a pixel", "Riwayat piksel"]
site_history_hint: ["Click the map to see a pixel's class in every year.", "Klik peta untuk melihat kelas sebuah piksel pada setiap tahun."]
site_legend_hint: ["Click a class to show it alone.", "Klik sebuah kelas untuk menampilkannya sendiri."]
site_lost: ["Vegetation lost, {first}–{last}", "Vegetasi yang hilang, {first}–{last}"]
site_loss_by_year: ["Loss of vegetation by year ({unit})", "Kehilangan vegetasi per tahun ({unit})"]
site_loss_by_period: ["Loss of vegetation in each period ({unit} a year)", "Kehilangan vegetasi pada setiap periode ({unit} per tahun)"]
site_a_year: ["{area} a year", "{area} per tahun"]
site_provisional: ["{area} of the total are provisional", "{area} dari jumlah itu bersifat sementara"]
site_accuracy: ["Accuracy of the whole map", "Akurasi seluruh peta"]
site_burned: ["Burned area of the whole map", "Area terbakar di seluruh peta"]
site_burned_link: ["By year, month and land cover", "Per tahun, bulan dan tutupan lahan"]
site_since: ["{area} since {year}", "{area} sejak {year}"]
site_changes: ["Largest changes, {first} to {last}", "Perubahan terbesar, {first} hingga {last}"]
site_unchanged: ["No land changed class.", "Tidak ada lahan yang berubah kelas."]
site_vegetation: ["Vegetation here is: {names}.", "Vegetasi di sini mencakup: {names}."]
site_hatched: ["Hatched years are provisional.", "Tahun yang diarsir bersifat sementara."]
site_failed: ["Part of the site did not load. Reload the page.", "Sebagian situs gagal dimuat. Muat ulang halaman ini."]
site_no_script:
  - "The map and the charts need JavaScript. The report and the downloads do not."
  - "Peta dan grafik memerlukan JavaScript. Laporan dan unduhan tidak memerlukannya."
site_accuracy_link: ["By class, with its caveats", "Per kelas, beserta catatannya"]
site_maps: ["Maps", "Peta"]
site_maps_about:
  - "Cloud-Optimised GeoTIFFs at full resolution, with their colours. They open in QGIS and ArcGIS."
  - "Cloud-Optimized GeoTIFF beresolusi penuh, lengkap dengan warnanya. Dapat dibuka di QGIS dan ArcGIS."
site_tables: ["Tables", "Tabel"]
site_print: ["For print", "Untuk dicetak"]
site_catalogue: ["Catalogue", "Katalog"]
site_stac: ["STAC catalogue", "Katalog STAC"]
site_checksums: ["SHA-256 checksums", "Checksum SHA-256"]
site_description: ["Maps of land cover and land use, {first} to {last}.", "Peta tutupan dan penggunaan lahan, {first} hingga {last}."]
site_projection: ["Projection: {name}. Coordinates: WGS 84.", "Proyeksi: {name}. Koordinat: WGS 84."]
site_as_mapped:
  - "Areas are as mapped, and not corrected for errors in the maps."
  - "Luas sesuai peta, tanpa koreksi terhadap kesalahan peta."

# The site's downloads, by their paths without the suffix.
file_print/map: ["Map of {year}", "Peta {year}"]
file_print/areas: ["Chart of area by class", "Grafik luas per kelas"]
file_print/loss: ["Chart of the loss of vegetation", "Grafik kehilangan vegetasi"]
file_tables/legend: ["Classes and their colours", "Kelas dan warnanya"]
file_tables/areas: ["Areas, as in the chart", "Luas, seperti pada grafik"]
file_tables/vegetation_loss: ["Loss of vegetation, as in the chart", "Kehilangan vegetasi, seperti pada grafik"]
file_tables/stats/statistics: ["Statistics", "Statistik"]
file_tables/stats/coverage: ["Coverage by class", "Tutupan per kelas"]
file_tables/stats/transitions: ["Transitions between classes", "Transisi antarkelas"]
file_tables/deforestation/deforestation: ["Deforestation", "Deforestasi"]
file_tables/deforestation/loss: ["What replaced the vegetation", "Pengganti vegetasi"]
file_tables/deforestation/rates: ["Rates of loss", "Laju kehilangan"]
file_tables/deforestation/zones: ["Deforestation by zone", "Deforestasi per wilayah"]
file_tables/deforestation/loss_by_zone: ["What replaced the vegetation, by zone", "Pengganti vegetasi per wilayah"]
file_tables/deforestation/rates_by_zone: ["Rates of loss by zone", "Laju kehilangan per wilayah"]
file_tables/accuracy/accuracy: ["Accuracy and estimated areas", "Akurasi dan estimasi luas"]
file_tables/accuracy/matrix: ["Error matrix", "Matriks kesalahan"]
file_tables/burned/burned: ["Burned area", "Area terbakar"]
file_tables/burned/months: ["Burned area by month", "Area terbakar per bulan"]
file_tables/burned/frequency: ["Frequency of burns", "Frekuensi kebakaran"]
